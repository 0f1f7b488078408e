"""What is true of a method's last point. A method proposes an ending; only this decides it."""
