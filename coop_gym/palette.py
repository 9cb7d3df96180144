"""Okabe and Ito's colours, which stay distinct under the common forms of colour blindness."""

BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, BLACK = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#000000",
)
GREY = "#999999"


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]
