"""The program that runs on the board: a main loop around the gauge, and its wire protocol."""

VERSION = "0.1.0"
