"""Where an ascent begins: a rough Weibull for each cell, which the cell's family is then matched to."""
