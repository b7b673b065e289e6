%%MatrixMarket matrix coordinate real general
%
2 40 2
1 8 1.0000000000000000e+00
2 11 1.0000000000000000e+00
