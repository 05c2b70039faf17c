"""Reading running text, as it is printed, into the words that a reader would say."""
