package objects

import (
	"cmp"
	"context"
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
	"osdtarget/internal/cli/tree"
	"osdtarget/internal/cli/usage"
)

const (
	// smallLen is the longest file or object that travels together with others.
	smallLen = 64 << 10
	// A group of files shares one commit. It has up to groupLen files, and groupBytes in small ones.
	groupLen   = 1000
	groupBytes = 8 << 20
	// A group also ends once it has commitBytes in all, so that an interruption wastes little.
	commitBytes = 256 << 20
)

// putPlan is the files of a put or sync, all found before any is sent.
type putPlan struct {
	groups [][]plannedFile
	// smallBytes is the size of the last group's small files, and allBytes that of all its files.
	smallBytes, allBytes int64
	count, stored        int
	// roots has the name of each argument, with a final slash for a folder.
	roots []string
}

// plannedFile is a local file and its object. It is small, because a plan may have millions.
type plannedFile struct {
	// Its path and name are those of place, with base after each.
	place *tree.Place
	base  string
	// size is -1 for a pipe or a device. Once the file is stored, it is the object's length.
	size int64
	// id is 0 until the file is stored.
	id client.ID
}

func plannedFrom(entry *tree.Entry) plannedFile {
	return plannedFile{place: entry.Place, base: entry.Base, size: entry.Size}
}

func (f *plannedFile) path() string { return f.place.Path + f.base }

func (f *plannedFile) name() string { return f.place.Name + f.base }

func (f *plannedFile) isSmall() bool { return f.size >= 0 && f.size <= smallLen }

func (f *plannedFile) entry() client.Entry {
	return client.Entry{ID: f.id, Attrs: client.Attrs{"name": client.String(f.name()), "length": client.Int(f.size)}}
}

func (p *putPlan) add(f plannedFile) {
	last := len(p.groups) - 1
	if last < 0 || p.isFull(p.groups[last]) {
		p.groups = append(p.groups, make([]plannedFile, 0, groupLen))
		p.smallBytes, p.allBytes = 0, 0
		last++
	}
	p.groups[last] = append(p.groups[last], f)
	p.count++
	p.allBytes += max(f.size, 0)
	if f.isSmall() {
		p.smallBytes += f.size
	}
	if p.isFull(p.groups[last]) && len(p.groups[last]) < groupLen {
		p.groups[last] = slices.Clone(p.groups[last]) // without the unused room
	}
}

func (p *putPlan) isFull(last []plannedFile) bool {
	isHeavy := p.smallBytes+smallLen > groupBytes || p.allBytes >= commitBytes
	return len(last) == groupLen || isHeavy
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

// storedEntries yields the objects of those files that are stored.
func (p *putPlan) storedEntries() iter.Seq[client.Entry] {
	return func(yield func(client.Entry) bool) {
		for f := range p.files() {
			if f.id != 0 && !yield(f.entry()) {
				return
			}
		}
	}
}

func (p *putPlan) storedSize() (total int64) {
	for f := range p.files() {
		if f.id != 0 {
			total += f.size
		}
	}
	return total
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
func planPut(ctx context.Context, paths []string, name string, skips *skipLog) (*putPlan, error) {
	if name != "" && len(paths) > 1 {
		return nil, usage.Errorf("--name is for one file or folder, not %d", len(paths))
	}
	if name == "" && slices.Contains(paths, local.Stdio) {
		return nil, usage.Errorf("standard input needs a --name")
	}
	plan, stores := &putPlan{}, tree.LiveStores{}
	for _, path := range paths {
		if path != local.Stdio && stores.Hold(path) {
			return nil, fmt.Errorf("%s: %w", output.Quote(path), errLiveStore)
		}
		if err := plan.addPath(ctx, path, name, skips); err != nil {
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
		return cmp.Or(strings.Compare(a.place.Name, b.place.Name), strings.Compare(a.base, b.base))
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

// errLiveStore refuses an argument.
var errLiveStore = fmt.Errorf("%w; copy that with 'osdtarget backup'", tree.ErrLiveStore)

func (p *putPlan) addPath(ctx context.Context, path, name string, skips *skipLog) error {
	size := int64(-1)
	if path != local.Stdio {
		info, err := os.Stat(path)
		if err != nil {
			return local.FileError(err)
		}
		if name, err = rootName(path, name, info); err != nil {
			return err
		}
		if info.IsDir() {
			return p.addFolder(ctx, path, name, skips)
		}
		if info.Mode().IsRegular() {
			size = info.Size()
		}
	}
	p.roots = append(p.roots, name)
	p.add(plannedFile{place: &tree.Place{Path: path, Name: name}, size: size})
	return nil
}

// rootName returns the name of an argument, given that of --name. A folder's ends with a slash.
func rootName(path, name string, info fs.FileInfo) (string, error) {
	absolute, err := filepath.Abs(path) // so that "." has a name
	if err != nil {
		return "", err
	}
	name = cmp.Or(name, filepath.Base(absolute))
	switch {
	case info.IsDir():
		name = strings.TrimSuffix(name, "/") + "/"
	case strings.HasSuffix(name, "/"):
		name += filepath.Base(absolute)
	}
	return name, nil
}

func (p *putPlan) addFolder(ctx context.Context, path, name string, skips *skipLog) error {
	p.roots = append(p.roots, name)
	return walkFolder(ctx, path, name, tree.FollowLinks, func(entry tree.Entry) {
		if entry.Err != nil {
			skips.add(entry.Path(), entry.Err)
		} else if !entry.Mode.IsDir() {
			p.add(plannedFrom(&entry))
		}
	})
}

// walkFolder visits each entry of an argument's folder. It fails if the folder itself cannot be read.
func walkFolder(ctx context.Context, path, name string, links tree.Links, visit func(tree.Entry)) error {
	for entry := range tree.Walk(path, name, links) {
		if err := ctx.Err(); err != nil {
			return err
		}
		if entry.Err != nil && entry.Name() == name {
			return fmt.Errorf("%s: %w", output.Quote(path), entry.Err)
		}
		visit(entry)
	}
	return nil
}
