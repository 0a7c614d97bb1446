// Ground under a dam 20 m wide, in metres. The sheet pile is a line, whose depth is a parameter.
// A short wall at the toe keeps the exit gradient finite.
DefineConstant[ depth = 8 ];
far = 5; near = 2;
Point(1) = {-40, 0, 0, far};   Point(2) = {-10, 0, 0, near};  Point(3) = {-8, 0, 0, near};
Point(4) = {10, 0, 0, near};   Point(5) = {40, 0, 0, far};    Point(6) = {40, -12, 0, far};
Point(7) = {-40, -12, 0, far}; Point(8) = {40, -20, 0, far};  Point(9) = {-40, -20, 0, far};
Point(10) = {-8, -depth, 0, near};  Point(11) = {10, -2, 0, near};
For i In {1:6}
  Line(i) = {i, i + 1};
EndFor
Line(7) = {7, 1}; Line(8) = {6, 8}; Line(9) = {8, 9}; Line(10) = {9, 7};
Line(11) = {3, 10}; Line(12) = {4, 11};
Curve Loop(1) = {1:7};          Plane Surface(1) = {1};
Curve Loop(2) = {-6, 8, 9, 10}; Plane Surface(2) = {2};
Curve{11, 12} In Surface{1};

Physical Surface("sand") = {1};
Physical Surface("silt") = {2};
Physical Curve("reservoir") = {1};
Physical Curve("base") = {2, 3};
Physical Curve("tailwater") = {4};
Physical Curve("pile") = {11};
Physical Curve("toe_wall") = {12};
