"""One module per command. Each defines `command`, and imports the heavy work inside it."""
