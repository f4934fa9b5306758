"""What is decided before any long work: the choices that `auto` makes, and the memory."""
