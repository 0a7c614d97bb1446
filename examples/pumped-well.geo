// A section from the wall of a well out to 60 m, in metres; x is the radius. Only the lower part of
// the well is screened, and the gravel goes on below its bottom, up to the axis.
DefineConstant[ radius = 0.15, bottom = 14 ];
near = 0.3; far = 6;
Point(1) = {radius, 0, 0, 2};         Point(2) = {60, 0, 0, far};
Point(3) = {60, -8, 0, far};          Point(4) = {60, -20, 0, far};
Point(5) = {0, -20, 0, 2};            Point(6) = {0, -bottom, 0, near};
Point(7) = {radius, -bottom, 0, near};  Point(8) = {radius, -10, 0, near};
Point(9) = {radius, -8, 0, 1};
For i In {1:8}
  Line(i) = {i, i + 1};
EndFor
Line(9) = {9, 1}; Line(10) = {9, 3};
Curve Loop(1) = {1, 2, -10, 9}; Plane Surface(1) = {1};
Curve Loop(2) = {3:8, 10};      Plane Surface(2) = {2};

Physical Surface("silt") = {1};
Physical Surface("gravel") = {2};
Physical Curve("far") = {2, 3};
Physical Curve("screen") = {7};
