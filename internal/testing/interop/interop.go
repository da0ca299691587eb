// Package interop holds the tests that run the target against other people's
// software: Linux's initiator and sg3_utils in a QEMU guest, and Wireshark's
// dissector. It has no code of its own.
//
// A test whose tools are missing skips, or fails if the variable CI is set. No
// test downloads anything: "linux-guest prepare", in this folder, makes the guest's image.
package interop
