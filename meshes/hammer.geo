// A hammer: a steel head on a handle of glass-filled nylon, held by its grip. In mm.
//   gmsh -3 hammer.geo -o hammer.msh
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 100, 13};    // the grip
Cone(2) = {0, 0, 100, 0, 0, 160, 13, 8};   // the shaft
Cylinder(3) = {0, 0, 260, 0, 0, 28, 8};    // its end, inside the head
Box(4) = {-45, -14, 260, 70, 28, 28};
Wedge(5) = {25, -14, 260, 40, 28, 28, 0};  // the peen
BooleanUnion(6) = {Volume{4}; Delete;}{Volume{5}; Delete;};
BooleanDifference(7) = {Volume{6}; Delete;}{Volume{3};};
BooleanFragments{Volume{:}; Delete;}{}     // so that the volumes share their nodes

e = 0.01;
Physical Volume("head") = {7};
Physical Volume("handle") = {1, 2, 3};
grip[] = Surface In BoundingBox{-20, -20, -e, 20, 20, 100 + e};
grip[] -= Surface In BoundingBox{-20, -20, 100 - e, 20, 20, 100 + e};
Physical Surface("grip") = {grip[]};
Physical Surface("face") = Surface In BoundingBox{-45 - e, -20, 250, -45 + e, 20, 300};
Physical Point("peen") = Point In BoundingBox{65 - e, -14 - e, 288 - e, 65 + e, -14 + e, 288 + e};

Mesh.MeshSizeMax = 9;
Mesh.MeshSizeFromCurvature = 9;
Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
