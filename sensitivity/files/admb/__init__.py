"""The text files of AD Model Builder. Readers take decoded text and a name for their messages."""
