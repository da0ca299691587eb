package objects

import (
	"context"
	"fmt"
	"hash/maphash"
	"iter"
	"slices"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/tools/nameform"
)

const (
	// maxWarnings is how many clashes are spelled out.
	maxWarnings = 10
	// conditionsPerQuery is the most that a query holds.
	conditionsPerQuery = 256
)

// nameSet holds names by their hashes, since there may be millions and all that hangs on it is a warning.
type nameSet map[uint64]struct{}

var nameSeed = maphash.MakeSeed()

func (s nameSet) add(name string) { s[maphash.String(nameSeed, name)] = struct{}{} }

func (s nameSet) has(name string) bool {
	_, has := s[maphash.String(nameSeed, name)]
	return has
}

// takenNames is the names with which new ones could clash.
type takenNames struct {
	// folders has what comes before each slash of those in objects.
	objects, folders nameSet
	// unnormalized has the names that differ from their [nameform.Key], by that key.
	unnormalized map[string]string
}

func newTakenNames() *takenNames {
	return &takenNames{objects: nameSet{}, folders: nameSet{}, unnormalized: map[string]string{}}
}

// foldersAbove yields what comes before each slash of a name.
func foldersAbove(name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for i := range len(name) {
			if name[i] == '/' && !yield(name[:i]) {
				return
			}
		}
	}
}

func (t *takenNames) add(name string) {
	t.objects.add(name)
	for folder := range foldersAbove(name) {
		t.folders.add(folder)
	}
	if normal := nameform.Key(name); normal != name {
		t.unnormalized[normal] = name
	}
}

// namesAround asks the device for the names that could clash with those at or below roots.
func namesAround(ctx context.Context, s *session.Session, roots []string) (*takenNames, error) {
	var conditions []client.Condition
	for _, root := range roots {
		conditions = append(conditions, conditionsAround(root)...)
		conditions = append(conditions, nameBelow(strings.TrimSuffix(root, "/")))
	}
	taken := newTakenNames()
	return taken, taken.addMatches(ctx, s, conditions)
}

func nameBelow(folder string) client.Condition {
	return client.HasPrefix("name", client.String(folder+"/"))
}

// conditionsAround match what could clash with root or the names below it, apart from those names themselves.
func conditionsAround(root string) (conditions []client.Condition) {
	root = strings.TrimSuffix(root, "/")
	for name := range foldersAbove(root + "/") {
		if name != "" {
			conditions = append(conditions, client.Equal("name", client.String(name)))
		}
	}
	for _, twin := range nameform.Others(root) {
		conditions = append(conditions, client.Equal("name", client.String(twin)), nameBelow(twin))
	}
	return conditions
}

// addMatches adds the names that meet any condition. It fails only once ctx has ended:
// warnings are no reason to give up, and a fault of the device will show again.
func (t *takenNames) addMatches(ctx context.Context, s *session.Session, conditions []client.Condition) error {
	for some := range slices.Chunk(conditions, conditionsPerQuery) {
		for entry, err := range s.Partition.WithExactNames().Query(ctx, client.Query{Where: some, Any: true}, "name") {
			if err == nil {
				t.add(entry.Attrs["name"].String())
			}
		}
	}
	return ctx.Err()
}

// warnOfClashes notes the names that are new, and make a pair of file and folder or a twin in Unicode.
func (t *takenNames) warnOfClashes(printer *output.Printer, names iter.Seq[string]) {
	warned := nameSet{}
	for name := range names {
		if t.objects.has(name) {
			continue
		}
		for _, clash := range t.clashes(name) {
			if !warned.has(clash) && len(warned) < maxWarnings {
				printer.Note("osdtarget: warning: %s", clash)
			}
			warned.add(clash)
		}
		// Two arguments can make a pair too. The file is then at the top, which keeps the sets small.
		if top, _, isBelow := strings.Cut(name, "/"); isBelow {
			t.folders.add(top)
		} else {
			t.objects.add(name)
		}
	}
	if len(warned) > maxWarnings {
		printer.Note("osdtarget: warning: and %d more such names", len(warned)-maxWarnings)
	}
}

// clashes describes what is wrong with a name that no object has yet.
func (t *takenNames) clashes(name string) (clashes []string) {
	const pair = "%s is the name of both a file and a folder, which get cannot write together; rm one, or use sync --delete"
	if t.folders.has(name) {
		clashes = append(clashes, fmt.Sprintf(pair, output.Quote(name)))
	}
	for folder := range foldersAbove(name) {
		if t.objects.has(folder) {
			clashes = append(clashes, fmt.Sprintf(pair, output.Quote(folder)))
		}
	}
	normal := nameform.Key(name)
	twin, hasTwin := t.unnormalized[normal]
	if !hasTwin {
		twin, hasTwin = normal, t.objects.has(normal)
	}
	if hasTwin {
		clashes = append(clashes, fmt.Sprintf("%+q and %+q look alike but differ in Unicode normal form, so they are two objects", name, twin))
	}
	return clashes
}
