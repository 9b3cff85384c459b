"""The Pauli strings of two examples in Van Kirk et al., arXiv:2412.18973."""

# Three strings on the fourth and eighth qubits of a ring, which one Bell measurement reads.
BELL_STRINGS = [("III" + letter) * 2 for letter in "XYZ"]

# The random strings of Figure 1.
THIRTY_STRINGS = [
    "IXIXYXYY", "XIYIIIZZ", "XYXZXIXX", "YZYXIIYZ", "IYZZIZII", "ZZYXYXZI", "ZXIZIYXI", "IIIIZZYY",
    "XIZZXZXY", "IZYZXYII", "XZZYXXXX", "ZIIIZIII", "IZYXXZYY", "XIXIXYYY", "XIYYXZYX", "IZIXXZIY",
    "YYIXYYZI", "IXIIXIII", "IZYXYYIZ", "XYXXIIIY", "XYZIXZIZ", "IYYZZXYX", "XZYYXYIY", "IZXXXIII",
    "IYZYYIYZ", "IXXXXIZZ", "ZZYYZYIY", "YYZXXXYY", "XIIIXIII", "XIYXYYXZ",
]  # fmt: skip
