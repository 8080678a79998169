"""From a file as people have it to a sample. What is ambiguous is asked, never guessed."""
