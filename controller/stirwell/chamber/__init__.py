"""Moving the axes safely, whichever controllers drive them."""
