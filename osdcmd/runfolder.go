package osdcmd

import (
	"cmp"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// file makes up one file of a function's folder:
//
//	inputs         a line for each object: partition, ID, offset and length of what is read
//	attrs/N/KEY    an attribute of the object on line N, counting from 0
func (in *runInput) file(path string) (content []byte, isFolder bool, err error) {
	switch path {
	case ".":
		return []byte("attrs/\ninputs\n"), true, nil
	case "inputs":
		for _, part := range in.parts {
			content = fmt.Appendf(content, "%#x %#x %d %d\n", uint64(part.key.Partition), uint64(part.key.ID), part.Offset, part.Length)
		}
		return content, false, nil
	case "attrs":
		for i := range in.parts {
			content = fmt.Appendf(content, "%d/\n", i)
		}
		return content, true, nil
	}
	rest, isAttrs := strings.CutPrefix(path, "attrs/")
	line, name, isFile := strings.Cut(rest, "/")
	i, err := strconv.Atoi(line)
	if !isAttrs || err != nil || i < 0 || i >= len(in.parts) {
		return nil, false, fs.ErrNotExist
	}
	err = in.store.View(func(tx *store.Tx) error {
		o, err := tx.Object(in.parts[i].key)
		if err = cmp.Or(err, in.checkVisible(in.parts[i].key.Partition)); err != nil {
			return err
		}
		if isFile {
			content, err = view{in.task, tx, o}.attrFile(name)
		} else {
			content, err = view{in.task, tx, o}.attrFileNames()
		}
		return err
	})
	if isMissing(err) || err == nil && len(content) == 0 {
		err = fs.ErrNotExist
	}
	return content, !isFile, err
}

// definedNames returns the names that the object's partition has given to attribute numbers.
func (v view) definedNames() (map[uint32]string, error) {
	partition, err := v.tx.Object(store.Key{Partition: v.o.Partition})
	if err != nil {
		return nil, err
	}
	names := map[uint32]string{}
	return names, v.tx.Attrs(partition, wire.NamesPage, func(a wire.Attr) error {
		if d, err := wire.ParseDefinition(a.Value); err == nil && !strings.ContainsAny(d.Name, "/\n") && fs.ValidPath(d.Name) {
			names[a.ID.Number] = d.Name
		}
		return nil
	})
}

// attrFile returns an attribute by page:number, built-in name or defined name.
func (v view) attrFile(name string) ([]byte, error) {
	pageText, numberText, _ := strings.Cut(name, ":")
	page, pageErr := strconv.ParseUint(pageText, 0, 32)
	number, numberErr := strconv.ParseUint(numberText, 0, 32)
	if id := (wire.AttrID{Page: wire.Page(page), Number: uint32(number)}); pageErr == nil && numberErr == nil {
		if id.IsWildcard() || !isForMembers(wire.UserObject, id) {
			return nil, nil
		}
		return v.value(id)
	}
	for _, info := range knownAttrs {
		if info.Name == name && isForMembers(wire.UserObject, info.ID) {
			return v.value(info.ID)
		}
	}
	names, err := v.definedNames()
	for number, defined := range names {
		if defined == name {
			return v.value(wire.AttrID{Page: wire.NamedValuesPage, Number: number})
		}
	}
	return nil, err
}

func (v view) attrFileNames() (lines []byte, err error) {
	names, err := v.definedNames()
	if err != nil {
		return nil, err
	}
	attrs, err := v.getAll(nil, []wire.AttrID{{Page: wire.AllPages, Number: wire.AllNumbers}})
	for _, a := range attrs {
		name := a.ID.String()
		if info, known := a.ID.Info(); known {
			name = info.Name
		} else if a.ID.Page == wire.NamedValuesPage && names[a.ID.Number] != "" {
			name = names[a.ID.Number]
		} else if a.ID.Page == wire.UserPages || !isStored(wire.UserObject, a.ID) {
			continue // the directory and the names of pages say nothing of the object
		}
		lines = append(append(lines, name...), '\n')
	}
	return lines, err
}
