"""How code is compiled, and the tables that compiled code works on."""
