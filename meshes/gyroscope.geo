// A stand-in for the Butterfly gyroscope: one silicon layer, with two pairs of wings on slanted beams inside a frame.
// The dimensions are ours, chosen to put the drive mode near 2.4 kHz. Drawn in mm, saved in m.
//   gmsh -3 gyroscope.geo -o gyroscope.msh
SetFactory("OpenCASCADE");
t = 0.3;                         // the wafer's thickness
a = 5.2; b = 3.6; rim = 0.6;     // half the frame's opening, and the frame's width
axis = 2.5;                      // the beams lie along y at x = -axis and x = axis
width = 0.0968; slant = t / Sqrt(2); // the beams' walls lean as etched {111} planes do
reach = 2.2; hub = 0.4; tip = 1.8; // a wing's length, and half its width at each end

Box(1) = {-a - rim, -b - rim, 0, 2 * (a + rim), 2 * (b + rim), t};
Box(2) = {-a, -b, 0, 2 * a, 2 * b, t};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};

// The surface with the corners (x[], y[], z[]).
Macro Polygon
  p = newp; n = #x[];
  For i In {0 : n - 1}
    Point(p + i) = {x[i], y[i], z[i]};
  EndFor
  c = newc;
  For i In {0 : n - 1}
    Line(c + i) = {p + i, p + (i + 1) % n};
  EndFor
  loop = newll; Curve Loop(loop) = {c : c + n - 1};
  face = news; Plane Surface(face) = {loop};
Return

parts[] = {};
For side In {-1 : 1 : 2}
  m = side * axis; s = side * slant / 2; w = width / 2;
  x[] = {m - s - w, m - s + w, m + s + w, m + s - w}; y[] = {-b, -b, -b, -b}; z[] = {0, 0, t, t};
  Call Polygon;
  beam[] = Extrude {0, 2 * b, 0} {Surface{face};};
  x[] = {m - hub, m + hub, m + reach, m + reach, m + hub, m - hub, m - reach, m - reach};
  y[] = {-hub, -hub, -tip, tip, hub, hub, tip, -tip}; z[] = {0, 0, 0, 0, 0, 0, 0, 0};
  Call Polygon;
  wings[] = Extrude {0, 0, t} {Surface{face};};
  parts[] += {beam[1], wings[1]};
EndFor
// A thin link makes the two pairs swing together.
link = newv; Box(link) = {reach - axis, -0.1, 0.13, 2 * (axis - reach), 0.2, 0.04};
moving[] = BooleanUnion{Volume{link}; Delete;}{Volume{parts[]}; Delete;};
BooleanFragments{Volume{3}; Delete;}{Volume{moving[]}; Delete;}

e = 1e-3; far = 10;
Physical Volume("silicon") = Volume{:};
frame[] = {Surface In BoundingBox{-far, -far, -e, far, far, e}, Surface In BoundingBox{-far, -far, t - e, far, far, t + e}};
frame[] -= Surface In BoundingBox{-a - e, -b - e, -e, a + e, b + e, t + e};
Physical Surface("frame") = {frame[]};

outer = axis + reach;
Physical Surface("drive") = {Surface In BoundingBox{-outer - e, -tip - e, -e, -outer + e, tip + e, t + e},
                             Surface In BoundingBox{outer - e, -tip - e, -e, outer + e, tip + e, t + e}};
Physical Point("electrode_1") = Point In BoundingBox{-outer - e, -tip - e, -e, -outer + e, -tip + e, e};
Physical Point("electrode_2") = Point In BoundingBox{-outer - e, tip - e, -e, -outer + e, tip + e, e};
Physical Point("electrode_3") = Point In BoundingBox{outer - e, -tip - e, -e, outer + e, -tip + e, e};
Physical Point("electrode_4") = Point In BoundingBox{outer - e, tip - e, -e, outer + e, tip + e, e};

Field[1] = Box; Field[1].VIn = 0.33; Field[1].VOut = 1.2;
Field[1].XMin = -a + 0.2; Field[1].XMax = a - 0.2; Field[1].YMin = -b; Field[1].YMax = b;
Field[1].ZMin = -1; Field[1].ZMax = 1;
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
Mesh.ElementOrder = 2;
Mesh.ScalingFactor = 1e-3;
Mesh.MshFileVersion = 4.1;
