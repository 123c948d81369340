// Compile nanobind's runtime library. As a system header, it is exempt from the warning flags.
#include <nb_combined.cpp>
