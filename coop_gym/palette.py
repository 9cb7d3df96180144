"""Okabe and Ito's colours, which stay distinct under the common forms of colour blindness."""

BLUE, VERMILION, BLACK = "#0072B2", "#D55E00", "#000000"
GREEN, SKY = "#009E73", "#56B4E9"
COLOURS = (BLUE, "#E69F00", GREEN, VERMILION, "#CC79A7", SKY, BLACK)
GREY = "#999999"


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]
