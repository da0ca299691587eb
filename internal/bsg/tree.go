package bsg

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
)

const (
	// deviceName is the device's SCSI address, with a host number that no real one has. paths.c has it too.
	deviceName = "9999:0:0:0"
	socketName = "socket"
	// rootEnv tells the library where the tree is.
	rootEnv = "OSDTARGET_EXEC_ROOT"
	// longestTempDir leaves room for the rest of a socket's path, which has 107 bytes at most.
	longestTempDir = 64
)

// makeRoot makes a folder that only this user can enter, which is what guards the socket.
func makeRoot() (string, error) {
	parent, err := filepath.Abs(os.TempDir())
	// LD_PRELOAD has no way to quote its separators.
	isUsable := err == nil && len(parent) <= longestTempDir && !strings.ContainsAny(parent, ": $")
	if !isUsable {
		parent = "/tmp"
	}
	return os.MkdirTemp(parent, "osdtarget-exec-")
}

// plantTree makes the parts of /dev and /sys by which programs find an OSD. The socket must exist.
func plantTree(root string) error {
	const osdType = "17\n"
	var problems []error
	// place makes the folder of a file, and returns the file's whole path.
	place := func(path string) string {
		path = filepath.Join(root, path)
		problems = append(problems, os.MkdirAll(filepath.Dir(path), 0o700))
		return path
	}
	for _, node := range []string{"dev/osd0", "dev/bsg/" + deviceName} {
		err := os.Link(filepath.Join(root, socketName), place(node))
		problems = append(problems, err)
	}
	for _, class := range []string{"scsi_osd/osd0", "scsi_device/" + deviceName, "bsg/" + deviceName} {
		device := "sys/class/" + class + "/device/"
		typeErr := os.WriteFile(place(device+"type"), []byte(osdType), 0o400)
		bsgErr := os.Mkdir(place(device+"bsg/"+deviceName), 0o700)
		problems = append(problems, typeErr, bsgErr)
	}
	return errors.Join(problems...)
}
