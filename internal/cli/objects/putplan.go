package objects

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/usage"
)

const (
	// smallLen is the longest file or object that travels together with others.
	smallLen = 64 << 10
	// A group of files shares one commit. It has up to groupLen files, and groupBytes in small ones.
	groupLen   = 1000
	groupBytes = 8 << 20
)

// putPlan is the files of a put, all found before any is sent.
type putPlan struct {
	groups [][]plannedFile
	// smallBytes is the size of the last group's small files.
	smallBytes    int64
	count, stored int
}

// plannedFile is a local file and its object. It is small, because a plan may have millions.
type plannedFile struct {
	// Its path and name are those of place, with base after each.
	place *place
	base  string
	// size is -1 for a pipe or a device. Once the file is stored, it is the object's length.
	size int64
	id   client.ID
}

// place is what the paths and the names of some files start with.
type place struct{ path, name string }

func (f *plannedFile) path() string { return f.place.path + f.base }

func (f *plannedFile) name() string { return f.place.name + f.base }

func (f *plannedFile) isSmall() bool { return f.size >= 0 && f.size <= smallLen }

func (f *plannedFile) entry() client.Entry {
	return client.Entry{ID: f.id, Attrs: client.Attrs{"name": client.String(f.name()), "length": client.Int(f.size)}}
}

func (p *putPlan) add(f plannedFile) {
	last := len(p.groups) - 1
	if last < 0 || p.isFull(p.groups[last]) {
		p.groups, p.smallBytes = append(p.groups, make([]plannedFile, 0, groupLen)), 0
		last++
	}
	p.groups[last] = append(p.groups[last], f)
	p.count++
	if f.isSmall() {
		p.smallBytes += f.size
	}
	if p.isFull(p.groups[last]) && len(p.groups[last]) < groupLen {
		p.groups[last] = slices.Clone(p.groups[last]) // without the unused room
	}
}

func (p *putPlan) isFull(last []plannedFile) bool {
	return len(last) == groupLen || p.smallBytes+smallLen > groupBytes
}

func (p *putPlan) files() iter.Seq[*plannedFile] {
	return func(yield func(*plannedFile) bool) {
		for _, group := range p.groups {
			for i := range group {
				if !yield(&group[i]) {
					return
				}
			}
		}
	}
}

func (p *putPlan) entries() iter.Seq[client.Entry] {
	return func(yield func(client.Entry) bool) {
		for f := range p.files() {
			if !yield(f.entry()) {
				return
			}
		}
	}
}

// totalSize returns -1 if some size is unknown.
func (p *putPlan) totalSize() (total int64) {
	for f := range p.files() {
		if f.size < 0 {
			return -1
		}
		total += f.size
	}
	return total
}

// planPut lists the files that paths stand for.
func planPut(s *session.Session, paths []string, name string) (*putPlan, error) {
	if name != "" && len(paths) > 1 {
		return nil, usage.Errorf("--name is for one file or folder, not %d", len(paths))
	}
	if name == "" && slices.Contains(paths, local.Stdio) {
		return nil, usage.Errorf("standard input needs a --name")
	}
	plan := &putPlan{}
	for _, path := range paths {
		if err := planPath(s, plan, path, name); err != nil {
			return nil, err
		}
	}
	if len(paths) == 1 {
		return plan, nil
	}
	return plan, plan.checkNames()
}

// checkNames refuses two files with one name. Equal names have equal parts:
// that of a file in a folder is cut after its last slash, and any other has none.
func (p *putPlan) checkNames() error {
	byName := func(a, b *plannedFile) int {
		return cmp.Or(strings.Compare(a.place.name, b.place.name), strings.Compare(a.base, b.base))
	}
	files := slices.AppendSeq(make([]*plannedFile, 0, p.count), p.files())
	slices.SortStableFunc(files, byName)
	for i := 1; i < len(files); i++ {
		if first, second := files[i-1], files[i]; byName(first, second) == 0 {
			return fmt.Errorf("%s and %s would both be named %s; put one with --name", output.Quote(first.path()), output.Quote(second.path()), output.Quote(first.name()))
		}
	}
	return nil
}

func planPath(s *session.Session, plan *putPlan, path, name string) error {
	if path == local.Stdio {
		plan.add(plannedFile{place: &place{path: path, name: name}, size: -1})
		return nil
	}
	info, err := os.Stat(path)
	if err != nil {
		return local.FileError(err)
	}
	absolute, err := filepath.Abs(path) // so that "." has a name
	if err != nil {
		return err
	}
	name = cmp.Or(name, filepath.Base(absolute))
	switch {
	case info.IsDir():
		return planFolder(s, plan, path, strings.TrimSuffix(name, "/")+"/")
	case strings.HasSuffix(name, "/"):
		name += filepath.Base(absolute)
	}
	file := plannedFile{place: &place{path: path, name: name}, size: -1}
	if info.Mode().IsRegular() {
		file.size = info.Size()
	}
	plan.add(file)
	return nil
}

// planFolder walks a folder. It follows links to files but not to folders, which could loop.
func planFolder(s *session.Session, plan *putPlan, folder, prefix string) error {
	bases, err := sortedNames(folder)
	if err != nil {
		return local.FileError(err)
	}
	here := &place{path: strings.TrimSuffix(folder, "/") + "/", name: prefix}
	for _, base := range bases {
		path := here.path + base
		info, err := os.Lstat(path)
		isFolder := err == nil && info.IsDir()
		if err == nil && info.Mode()&fs.ModeSymlink != 0 {
			info, err = os.Stat(path)
		}
		switch {
		case isFolder:
			if err := planFolder(s, plan, path, prefix+base+"/"); err != nil {
				return err
			}
		case err == nil && info.Mode().IsRegular():
			plan.add(plannedFile{place: here, base: base, size: info.Size()})
		case err != nil && !errors.Is(err, fs.ErrNotExist):
			return local.FileError(err)
		default:
			s.Note("osdtarget: skipping %s, which is not a regular file", output.Quote(path))
		}
	}
	return nil
}

// sortedNames lists a folder in far less memory than os.ReadDir.
func sortedNames(folder string) ([]string, error) {
	file, err := os.Open(folder)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	names, err := file.Readdirnames(0)
	slices.Sort(names)
	return names, err
}
