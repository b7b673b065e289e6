%%MatrixMarket matrix coordinate real general
%
40 1 1
4 1 1.0000000000000000e+00
