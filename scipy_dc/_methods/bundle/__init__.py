"""The proximal bundle methods of Joki, Bagirov, Karmitsa, Mäkelä and Taheri."""
