// Osdtarget is a T10 OSD-2 object storage device that speaks iSCSI, and the
// command line that talks to one. Run "osdtarget demo" for a tour, and see
// docs/cli.md for the rules that all its commands share.
package main

import "osdtarget/internal/cli"

func main() { cli.Main() }
