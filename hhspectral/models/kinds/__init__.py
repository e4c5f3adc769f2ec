"""The kinds of model that analyses take, and what general code may ask of one."""
