package osdcmd

import (
	"cmp"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"osdtarget/internal/tools/attrvalue"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// file makes up one file of a function's folder:
//
//	inputs         a line for each object: partition, ID, offset and length of what is read
//	attrs/N/KEY    an attribute of the object on line N, counting from 0, as it is stored
//	text/N/KEY     the same as plain text
func (in *runInput) file(path string) (content []byte, isFolder bool, err error) {
	switch path {
	case ".":
		return []byte("attrs/\ninputs\ntext/\n"), true, nil
	case "inputs":
		for _, part := range in.parts {
			content = fmt.Appendf(content, "%#x %#x %d %d\n", uint64(part.key.Partition), uint64(part.key.ID), part.Offset, part.Length)
		}
		return content, false, nil
	case "attrs", "text":
		for i := range in.parts {
			content = fmt.Appendf(content, "%d/\n", i)
		}
		return content, true, nil
	}
	top, rest, _ := strings.Cut(path, "/")
	line, name, isFile := strings.Cut(rest, "/")
	i, err := strconv.Atoi(line)
	if top != "attrs" && top != "text" || err != nil || i < 0 || i >= len(in.parts) {
		return nil, false, fs.ErrNotExist
	}
	err = in.store.View(func(tx *store.Tx) error {
		o, err := tx.Object(in.parts[i].key)
		if err = cmp.Or(err, in.checkVisible(in.parts[i].key.Partition)); err != nil {
			return err
		}
		if isFile {
			content, err = view{in.task, tx, o}.readAttrFile(name, top == "text")
		} else {
			content, err = view{in.task, tx, o}.attrFileNames()
		}
		return err
	})
	if isMissing(err) {
		err = fs.ErrNotExist
	}
	return content, !isFile, err
}

// attrFile is an attribute as a function finds it.
type attrFile struct {
	id     wire.AttrID
	decode func([]byte) attrvalue.Value
}

func (v view) readAttrFile(name string, asText bool) ([]byte, error) {
	file, err := v.findAttrFile(name)
	if err != nil {
		return nil, err
	}
	value, err := v.value(file.id)
	switch {
	case err != nil:
		return nil, err
	case len(value) == 0:
		return nil, fs.ErrNotExist
	case asText:
		return []byte(file.decode(value).String()), nil
	}
	return value, nil
}

// findAttrFile takes page:number, a built-in name, or a defined name as it is or as it is listed.
func (v view) findAttrFile(name string) (attrFile, error) {
	if id, isRaw := parseAttrID(name); isRaw && !id.IsWildcard() && isForMembers(wire.UserObject, id) {
		return attrFile{id: id, decode: attrvalue.Raw}, nil
	}
	for _, info := range knownAttrs {
		if info.Name == name && isForMembers(wire.UserObject, info.ID) {
			return attrFile{id: info.ID, decode: func(b []byte) attrvalue.Value { return attrvalue.BuiltIn(b, info) }}, nil
		}
	}
	defined, err := v.definedFiles()
	for number, d := range defined {
		if name == d.Name || name == d.fileName {
			id := wire.AttrID{Page: wire.NamedValuesPage, Number: number}
			return attrFile{id: id, decode: func(b []byte) attrvalue.Value { return attrvalue.Named(b, d.Type) }}, nil
		}
	}
	return attrFile{}, cmp.Or(err, fs.ErrNotExist)
}

func parseAttrID(text string) (id wire.AttrID, ok bool) {
	pageText, numberText, _ := strings.Cut(text, ":")
	page, pageErr := strconv.ParseUint(pageText, 0, 32)
	number, numberErr := strconv.ParseUint(numberText, 0, 32)
	return wire.AttrID{Page: wire.Page(page), Number: uint32(number)}, pageErr == nil && numberErr == nil
}

// definedFile is a name that the partition has given to an attribute.
type definedFile struct {
	wire.Definition
	// fileName is how a folder lists it. It is empty if that would be another attribute's name.
	fileName string
}

var pathEscaper = strings.NewReplacer("%", "%25", "/", "%2F", "\n", "%0A", "\x00", "%00")

// fileNameOf writes a name that no file could have as a URL would.
func fileNameOf(name string) string {
	switch {
	case name == "." || name == "..":
		return strings.ReplaceAll(name, ".", "%2E")
	case strings.ContainsAny(name, "/\n\x00"):
		return pathEscaper.Replace(name)
	}
	return name
}

// definedFiles returns the names of the object's partition by attribute number.
func (v view) definedFiles() (map[uint32]definedFile, error) {
	partition, err := v.tx.Object(store.Key{Partition: v.o.Partition})
	if err != nil {
		return nil, err
	}
	files, isName := map[uint32]definedFile{}, map[string]bool{}
	err = v.tx.Attrs(partition, wire.NamesPage, func(a wire.Attr) error {
		if d, err := wire.ParseDefinition(a.Value); err == nil {
			files[a.ID.Number], isName[d.Name] = definedFile{Definition: d, fileName: fileNameOf(d.Name)}, true
		}
		return nil
	})
	for number, file := range files {
		if file.fileName != file.Name && isName[file.fileName] {
			files[number] = definedFile{Definition: file.Definition}
		}
	}
	return files, err
}

func (v view) attrFileNames() (lines []byte, err error) {
	defined, err := v.definedFiles()
	if err != nil {
		return nil, err
	}
	attrs, err := v.getAll(nil, []wire.AttrID{{Page: wire.AllPages, Number: wire.AllNumbers}})
	for _, a := range attrs {
		name := a.ID.String()
		if info, known := a.ID.Info(); known {
			name = info.Name
		} else if a.ID.Page == wire.NamedValuesPage && defined[a.ID.Number].fileName != "" {
			name = defined[a.ID.Number].fileName
		} else if a.ID.Page == wire.UserPages || !isStored(wire.UserObject, a.ID) {
			continue // the directory and the names of pages say nothing of the object
		}
		lines = append(append(lines, name...), '\n')
	}
	return lines, err
}
