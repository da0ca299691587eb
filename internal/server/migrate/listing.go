package migrate

import (
	"fmt"
	"math"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
	"osdtarget/objstore"
	"osdtarget/osdcmd"
)

// storeFiles lists the database's files and the [dataFiles]. Anything else is not the store's.
func storeFiles(fsys disk.FS) ([]string, error) {
	names, err := fsys.List(".")
	if err != nil {
		return nil, err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return !slices.Contains(attrdb.FileNames(), name) })
	data, err := dataFiles(fsys, math.MaxInt64)
	return append(names, data...), err
}

// dataFiles lists the files of object data up to a number, and those that were set aside.
func dataFiles(fsys disk.FS, last extent.File) ([]string, error) {
	names, err := disk.ListAside(fsys)
	if err != nil {
		return nil, err
	}
	err = objstore.New(fsys).Walk(0, func(file extent.File) error {
		if file <= last {
			names = append(names, objstore.Name(file))
		}
		return nil
	})
	return names, err
}

// salvagedListing notes a folder that cannot be read to its end, and goes on with the names that it gave.
type salvagedListing struct {
	disk.FS
	faults []osdcmd.Fault
}

func (s *salvagedListing) List(dir string) ([]string, error) {
	names, err := s.FS.List(dir)
	if disk.IsUnreadable(err) {
		text := fmt.Sprintf("the folder %s could not be read, and the copy may lack files of it: %v", dir, err)
		s.faults = append(s.faults, osdcmd.Fault{Text: text})
		return names, nil
	}
	return names, err
}
