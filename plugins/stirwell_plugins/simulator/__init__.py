"""A chamber with a known answer, behind the same socket and pins as a real one."""
