"""Records a plain NumPy function by calling it on a stand-in for x."""
