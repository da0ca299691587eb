// Package fn has the command that registers functions, binds them to objects and runs
// them on the device, so that only their output crosses the network.
//
// One OSD command can name only so many inputs. For a larger folder, temporary
// collections stand in for its objects; see folder.go.
package fn
