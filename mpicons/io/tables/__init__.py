"""Files as people save them: bytes to text, text to cells, cells to labels and numbers."""
