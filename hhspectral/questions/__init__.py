"""For each kind of question, its job and the table of the methods that may answer it."""
