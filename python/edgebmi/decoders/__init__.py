"""What a decoder is: cells, the graph and its float network, and the classical filters."""
