package osdcmd

import (
	"bytes"
	"slices"

	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// maxRetrievedLen bounds the attributes that one command gets from one object.
const maxRetrievedLen = wire.MaxDataLen

var (
	knownAttrs  = wire.KnownAttrs()
	unnamedPage = wire.PageName("", "unidentified attributes page")
)

// retrieve answers the command's get list or page from its subject.
func (t *task) retrieve(tx *store.Tx) error {
	if !t.wantsAttrs() {
		return nil
	}
	t.step = wire.StepGet
	v := view{t, tx, t.subject}
	if t.GetPage != 0 {
		return v.retrievePage()
	}
	if err := checkGets(kindOf(v.o), t.Get); err != nil {
		return err
	}
	attrs, err := v.getAll(nil, t.Get)
	if err != nil {
		return err
	}
	return t.sendAttrs(attrs)
}

// maxQuickGets keeps what getStored holds small.
const maxQuickGets = 32

// getStored answers the commonest GET ATTRIBUTES with one lookup for each value.
// One view is atomic without a lock, and a value that is found shows that its user object exists.
func (t *task) getStored() (answered bool, err error) {
	isOther := func(id wire.AttrID) bool { return !isUserColumn(id) }
	needsMore := len(t.Set) > 0 || len(t.Get) == 0 || len(t.Get) > maxQuickGets || slices.ContainsFunc(t.Get, isOther)
	if needsMore {
		return false, nil
	}
	attrs := make([]wire.Attr, len(t.Get))
	err = t.store.View(func(tx *store.Tx) (err error) {
		if tx.HasJob(t.key.Partition) {
			return nil // its values are half old and half new
		}
		for i := 0; i < len(attrs) && err == nil; i++ {
			attrs[i].ID = t.Get[i]
			attrs[i].Value, err = tx.AttrAt(t.key, t.Get[i])
			answered = answered || attrs[i].Value != nil
		}
		return err
	})
	if err != nil || !answered || t.isHidden(t.key.Partition) {
		return err != nil, err
	}
	t.step = wire.StepGet
	if err = t.sendAttrs(attrs); err == nil && !t.KeepTimestamps {
		t.store.NoteAttrsAccess(t.key)
	}
	return true, err
}

// isUserColumn reports whether id is one stored attribute that only user objects can have.
func isUserColumn(id wire.AttrID) bool {
	return id.Page < wire.PartitionPages && !id.IsWildcard() && isStored(wire.UserObject, id)
}

func (t *task) sendAttrs(attrs []wire.Attr) error {
	length := wire.AttrsLen(attrs)
	list := wire.AppendListHeader(make([]byte, 0, wire.ListHeaderLen+length), wire.ValueList, length)
	room := t.retrievedRoom()
	room.write(wire.AppendAttrs(list, attrs))
	return t.sendRetrieved(room)
}

func (v view) retrievePage() error {
	fields := v.GetPage.Fields()
	if len(fields) == 0 || !v.GetPage.Suits(kindOf(v.o)) {
		return wire.BadField(wire.FieldAttrs, "a %v has no page %#x in page format; use a get list", kindOf(v.o), uint32(v.GetPage))
	}
	attrs, err := v.getAll(nil, fields)
	if err != nil {
		return err
	}
	room := v.retrievedRoom()
	room.write(wire.EncodePage(v.GetPage, attrs))
	return v.sendRetrieved(room)
}

func wrongKind(kind wire.Kind, id wire.AttrID) error {
	return wire.BadAttr(id, "a %v has no page %#x", kind, uint32(id.Page))
}

func checkGets(kind wire.Kind, ids []wire.AttrID) error {
	for _, id := range ids {
		if !id.Page.Suits(kind) {
			return wrongKind(kind, id)
		}
	}
	return nil
}

// isForMembers says where an entry goes in a command that is about a container and its members.
func isForMembers(members wire.Kind, id wire.AttrID) bool {
	return id.Page.Suits(members) && id.Page != wire.CurrentCommandPage
}

// takeMemberGets moves the entries for the members out of the get list.
func (t *task) takeMemberGets(members wire.Kind) (forMembers []wire.AttrID) {
	t.Get = slices.DeleteFunc(t.Get, func(id wire.AttrID) bool {
		if isForMembers(members, id) {
			forMembers = append(forMembers, id)
		}
		return isForMembers(members, id)
	})
	return forMembers
}

// attrList gathers attributes up to maxRetrievedLen.
type attrList struct {
	attrs []wire.Attr
	len   int
}

func (l *attrList) add(a wire.Attr) error {
	l.attrs = append(l.attrs, a)
	l.len += wire.AttrsLen(l.attrs[len(l.attrs)-1:])
	if l.len > maxRetrievedLen {
		return wire.BadAttr(a.ID, "the attributes take more than %d bytes; get fewer at a time", maxRetrievedLen)
	}
	return nil
}

// getAll appends the attributes that a get list asks for to into, which is empty.
func (v view) getAll(into []wire.Attr, ids []wire.AttrID) ([]wire.Attr, error) {
	list := attrList{attrs: into}
	for _, id := range ids {
		if err := v.get(&list, id); err != nil {
			return nil, err
		}
	}
	return list.attrs, nil
}

// get adds what one entry of a get list asks for.
func (v view) get(list *attrList, id wire.AttrID) error {
	switch isVeiled := v.isVeiled(id); {
	case isVeiled && id.IsWildcard():
		return nil
	case isVeiled:
		return list.add(wire.Attr{ID: id})
	case id.IsWildcard():
		return v.expand(list, id)
	}
	return v.addValue(list, id, false)
}

func (v view) addValue(list *attrList, id wire.AttrID, onlyIfDefined bool) error {
	value, err := v.value(id)
	if err != nil || onlyIfDefined && len(value) == 0 {
		return err
	}
	return list.add(wire.Attr{ID: id, Value: value})
}

// isStored reports whether an attribute is just what a client set.
func isStored(kind wire.Kind, id wire.AttrID) bool {
	return id.Page.IsApplication() || id.Number != 0 && id.Page != kind.Pages() && computed[id] == nil
}

// value returns one attribute, or nil if it is undefined.
func (v view) value(id wire.AttrID) ([]byte, error) {
	kind := kindOf(v.o)
	switch {
	case isStored(kind, id):
		return v.tx.Attr(v.o, id)
	case id.Number == 0:
		return id.Page.Identification(), nil
	case id.Page != kind.Pages():
		return computed[id](v)
	}
	pages, err := v.pages()
	if err != nil || !slices.Contains(pages, wire.Page(id.Number)) {
		return nil, err
	}
	return v.pageName(wire.Page(id.Number))
}

func (v view) pageName(page wire.Page) ([]byte, error) {
	name, err := v.value(wire.AttrID{Page: page})
	if name == nil {
		name = unnamedPage
	}
	return name, err
}

// pages lists, in order, the pages of the object on which something is defined.
func (v view) pages() ([]wire.Page, error) {
	kind := kindOf(v.o)
	pages, err := v.tx.Pages(v.o)
	pages = append(pages, kind.Pages())
	for _, info := range knownAttrs {
		page := info.ID.Page
		onlyOnceStored := page == wire.UserAtomicsPage || page == wire.UserVersionsPage || page.IsPolicy() && page != wire.RootPolicyPage
		onlyByNumber := page == wire.CurrentCommandPage || page == wire.UserStampPage || page == wire.PoolsPage
		isAlwaysThere := computed[info.ID] != nil && page.Suits(kind) && !onlyByNumber && !onlyOnceStored
		if isAlwaysThere {
			pages = append(pages, page)
		}
	}
	slices.Sort(pages)
	return slices.Compact(pages), err
}

// expand adds the defined attributes that a wildcard stands for, in order.
func (v view) expand(list *attrList, id wire.AttrID) error {
	if err := v.ctx.Err(); err != nil {
		return err
	}
	pages, err := v.pages()
	if err != nil {
		return err
	}
	hasDefaults := id.Page == wire.UserAtomicsPage || id.Page.IsPolicy() && v.device.HasKeys()
	if id.Page == wire.CurrentCommandPage || hasDefaults {
		return v.addPage(list, id.Page, pages)
	}
	for _, page := range pages {
		switch {
		case id.Page != page && id.Page != wire.AllPages:
		case id.Number == wire.AllNumbers:
			err = v.addPage(list, page, pages)
		default:
			err = v.addValue(list, wire.AttrID{Page: page, Number: id.Number}, true)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// addPage adds every defined attribute of one page. The object's pages are for its directory.
func (v view) addPage(list *attrList, page wire.Page, pages []wire.Page) error {
	start, kind := len(list.attrs), kindOf(v.o)
	err := v.tx.Attrs(v.o, page, func(a wire.Attr) error {
		if !isStored(kind, a.ID) {
			return nil
		}
		return list.add(wire.Attr{ID: a.ID, Value: bytes.Clone(a.Value)})
	})
	if err != nil || page.IsApplication() {
		return err
	}
	if err := v.addValue(list, wire.AttrID{Page: page}, true); err != nil {
		return err
	}
	for _, info := range knownAttrs {
		if info.ID.Page == page && computed[info.ID] != nil {
			if err := v.addValue(list, info.ID, true); err != nil {
				return err
			}
		}
	}
	if page == kind.Pages() {
		if err := v.addDirectory(list, pages); err != nil {
			return err
		}
	}
	slices.SortFunc(list.attrs[start:], func(a, b wire.Attr) int { return a.ID.Compare(b.ID) })
	return nil
}

func (v view) addDirectory(list *attrList, pages []wire.Page) error {
	for _, page := range pages {
		if page == 0 {
			continue // attribute 0 is there already
		}
		name, err := v.pageName(page)
		if err == nil {
			err = list.add(wire.Attr{ID: wire.AttrID{Page: kindOf(v.o).Pages(), Number: uint32(page)}, Value: name})
		}
		if err != nil {
			return err
		}
	}
	return nil
}
