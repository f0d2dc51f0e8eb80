# Compiles whitefish.cpp in the working folder. Leaving out -g keeps the library small enough to copy.
if (TMB::compile("whitefish.cpp", flags = "-O2") != 0) stop("whitefish.cpp did not compile")
