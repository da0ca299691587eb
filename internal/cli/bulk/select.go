package bulk

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/tools/nameform"
)

func SortByName(entries []client.Entry) {
	slices.SortStableFunc(entries, func(a, b client.Entry) int {
		return strings.Compare(a.Attrs["name"].String(), b.Attrs["name"].String())
	})
}

// Selection is what one argument stands for: an object, or the objects of a folder.
type Selection struct {
	// Folder ends with a slash, and is empty for an object.
	Folder  string
	Entries []client.Entry
}

// isEmptyFolder reports whether a folder has only the object that has its own name.
func (s Selection) isEmptyFolder() bool {
	return len(s.Entries) == 1 && s.Entries[0].Attrs["name"].String() == s.Folder
}

// Select resolves an object or, failing that, a folder: all whose names start with ref and a slash.
// If ref is neither, it stands for the one other Unicode form that is.
func Select(ctx context.Context, s *session.Session, ref string, scope client.ID, keys ...string) (Selection, error) {
	selected, err := selectExact(ctx, s, ref, scope, keys)
	if err == nil {
		return selected, s.NoteOtherForms(ctx, selected.Folder, scope)
	} else if !errors.Is(err, client.ErrNotExist) {
		return Selection{}, err
	}
	missing := err
	name, _ := session.SplitRef(ref)
	var forms []string
	for _, form := range nameform.Others(name) {
		other, err := selectExact(ctx, s, "name:"+form, scope, keys)
		if err == nil {
			selected, forms = other, append(forms, form)
		} else if !errors.Is(err, client.ErrNotExist) {
			return Selection{}, err
		}
	}
	switch len(forms) {
	case 0:
		return Selection{}, missing
	case 1:
		return selected, nil
	}
	return Selection{}, fmt.Errorf("%w: %+q is stored only in %d other Unicode forms, such as %+q and %+q; give one exactly",
		client.ErrAmbiguous, name, len(forms), forms[0], forms[1])
}

// selectExact is Select for the very bytes of ref.
func selectExact(ctx context.Context, s *session.Session, ref string, scope client.ID, keys []string) (Selection, error) {
	selected, err := selectObject(ctx, s, ref, scope, keys)
	name, _ := session.SplitRef(ref)
	mayBeFolder := name != "" && !s.IsGranted(ref)
	if !errors.Is(err, client.ErrNotExist) || !mayBeFolder {
		return selected, err
	}
	folder := strings.TrimSuffix(name, "/") + "/"
	entries, err := s.WithPrefix(ctx, folder, scope, keys...)
	if err == nil && len(entries) == 0 {
		err = session.MissingError{Kind: "object or folder", Ref: ref}
	}
	return Selection{Folder: folder, Entries: entries}, err
}

func selectObject(ctx context.Context, s *session.Session, ref string, scope client.ID, keys []string) (Selection, error) {
	object, err := findUnlessFolder(ctx, s, ref)
	if err != nil {
		return Selection{}, err
	}
	if scope != 0 {
		entries, err := session.Collect(s.Partition.Query(ctx, client.Query{
			In: scope, Where: []client.Condition{client.Equal("id", client.Uint(uint64(object.ID())))},
		}, keys...))
		return Selection{Entries: entries}, err
	}
	attrs, err := object.Get(ctx, keys...)
	return Selection{Entries: []client.Entry{{ID: object.ID(), Attrs: attrs}}}, err
}

// findUnlessFolder passes over the empty object in which sync stores a folder, since its name means the whole folder.
func findUnlessFolder(ctx context.Context, s *session.Session, ref string) (*client.Object, error) {
	object, err := s.FindExactObject(ctx, ref)
	if err != nil || !strings.HasSuffix(ref, "/") {
		return object, err
	}
	attrs, err := object.Get(ctx, "length")
	if err == nil && attrs["length"].Uint() == 0 {
		return nil, client.ErrNotExist
	}
	return object, err
}

// Selector returns Select for any of refs, having looked up together those that can only be names of objects.
func Selector(ctx context.Context, s *session.Session, refs []string, keys ...string) func(ref string) (Selection, error) {
	var named, names []string
	for _, ref := range refs {
		if name, id := session.SplitRef(ref); id == 0 && !strings.HasSuffix(name, "/") {
			named, names = append(named, ref), append(names, name)
		}
	}
	found := map[string]client.Entry{}
	if len(names) > 1 {
		entries, _ := s.Partition.WithExactNames().LookupMany(ctx, names, keys...) // Select meets any fault again, in its turn
		for i, entry := range entries {
			found[named[i]] = entry
		}
	}
	return func(ref string) (Selection, error) {
		if entry := found[ref]; entry.ID != 0 {
			return Selection{Entries: []client.Entry{entry}}, nil
		}
		return Select(ctx, s, ref, 0, keys...)
	}
}

// SelectAll resolves every argument before anything is done to any, and gives each object once.
func SelectAll(ctx context.Context, s *session.Session, refs []string, folders bool) ([]client.Entry, error) {
	var all []client.Entry
	seen := map[client.ID]bool{}
	selectRef := Selector(ctx, s, refs, "name")
	for _, ref := range refs {
		selected, err := selectRef(ref)
		if err != nil {
			return nil, err
		}
		isOneObject := selected.Folder == "" || strings.HasSuffix(ref, "/") && selected.isEmptyFolder()
		if !isOneObject && !folders {
			return nil, fmt.Errorf("%s is a folder of %s; add -r to mean them all", output.Quote(ref), output.Count(len(selected.Entries), "object"))
		}
		for _, entry := range selected.Entries {
			if !seen[entry.ID] {
				seen[entry.ID], all = true, append(all, entry)
			}
		}
	}
	return all, nil
}
