package osdcmd

// OpenFS opens a device on a simulated disk.
var OpenFS = open
