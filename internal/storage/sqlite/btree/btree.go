// Package btree reads the rows of a damaged SQLite file without SQLite, which stops at the first
// bad page. It goes round the pages that are lost, and says where in the order of rows they were.
//
// It takes keys to ascend, with no collation.
package btree

import (
	"iter"
	"slices"
)

// Page is the number of one, from 1.
type Page uint32

// File is a database.
type File struct {
	// Read returns a page without its reserved bytes, or nil if it is lost or there is none.
	Read  func(Page) []byte
	Pages Page
	// PointerMaps lists the pages that name the parents of those after them. Only a database with auto_vacuum has any.
	PointerMaps []Page
	// MayMislead is set if a page that can be read may still be wrong, or from another time.
	MayMislead bool

	children map[Page][]Page
	// lacksParents is set if a pointer map is lost.
	lacksParents bool
}

// Tree is a table or an index.
type Tree struct {
	Root Page
	// HasRowID is set for a table with row IDs. Each of its rows starts with that.
	HasRowID bool
	// Columns counts the values of each row.
	Columns int
}

// Rows yields a tree's rows in order. A row is short if its end is lost, and nil stands for any number of lost rows.
func (f *File) Rows(tree Tree) iter.Seq[Row] {
	return func(yield func(Row) bool) {
		w := walk{File: f, tree: tree, visited: map[Page]bool{}, yield: yield}
		w.visit(tree.Root, bounds{})
	}
}

// bounds is the rows between which a parent has put a page. Nil is no bound.
type bounds struct{ low, high Row }

func (b bounds) excludes(n node) bool {
	return len(n.rows) > 0 && (n.rows[len(n.rows)-1].compare(b.low) < 0 || n.rows[0].compare(b.high) > 0)
}

// walk's methods report whether to go on.
type walk struct {
	*File
	tree    Tree
	visited map[Page]bool
	yield   func(Row) bool
}

func (w *walk) visit(page Page, within bounds) bool {
	if w.visited[page] {
		return w.yield(nil)
	}
	n, ok := w.node(page, w.tree)
	if ok && w.MayMislead && within.excludes(n) {
		return w.yield(nil)
	}
	w.visited[page] = true
	if !ok {
		return w.visitOrphans(page, within)
	}
	low := within.low
	for i, row := range n.rows {
		if !n.isLeaf() && !w.visit(n.children[i], bounds{low: low, high: row}) {
			return false
		}
		if isRow := n.isLeaf() || !w.tree.HasRowID; isRow && !w.yield(row) {
			return false
		}
		low = row
	}
	return n.isLeaf() || w.visit(n.children[len(n.rows)], bounds{low: low, high: within.high})
}

// visitOrphans visits the children of a lost page, which had a row of its own between each two.
func (w *walk) visitOrphans(lost Page, within bounds) bool {
	orphans := w.orphansOf(lost)
	hasAll := len(orphans) > 1 && len(orphans) == len(w.children[lost]) && !w.lacksParents && !w.MayMislead
	for i, orphan := range orphans {
		if lacksRows := i > 0 || !hasAll; lacksRows && !w.yield(nil) {
			return false
		}
		if !w.visit(orphan, within) {
			return false
		}
	}
	return hasAll || w.yield(nil)
}

// orphansOf returns in order the children of a page that can be read.
func (w *walk) orphansOf(lost Page) (orphans []Page) {
	if w.children == nil {
		w.readPointerMaps()
	}
	firstRows := map[Page]Row{}
	for _, child := range w.children[lost] {
		if first := w.firstRow(child, 0); first != nil {
			orphans, firstRows[child] = append(orphans, child), first
		}
	}
	slices.SortFunc(orphans, func(a, b Page) int { return firstRows[a].compare(firstRows[b]) })
	return orphans
}

// maxDepth is SQLite's own limit.
const maxDepth = 20

// firstRow returns a row of a page, or if that is lost, of one under it.
func (w *walk) firstRow(page Page, depth int) Row {
	if n, ok := w.node(page, w.tree); ok && len(n.rows) > 0 {
		return n.rows[0]
	}
	for _, child := range w.children[page] {
		if depth == maxDepth {
			break
		}
		if row := w.firstRow(child, depth+1); row != nil {
			return row
		}
	}
	return nil
}

// A pointer map has a kind of one byte and a parent of four for each page.
const (
	pointerLen  = 5
	pointerNode = 5 // the kind of a b-tree's page that is not its root
)

// PointerMaps returns the pointer maps of a database with auto_vacuum. The page that is skipped is never used.
func PointerMaps(pages Page, usableLen int, skipped Page) (maps []Page) {
	for page := Page(2); page <= pages; page += Page(usableLen/pointerLen + 1) {
		if page == skipped {
			maps = append(maps, page+1)
		} else {
			maps = append(maps, page)
		}
	}
	return maps
}

func (f *File) readPointerMaps() {
	f.children = map[Page][]Page{}
	for _, page := range f.PointerMaps {
		pointers := reader{rest: f.Read(page)}
		f.lacksParents = f.lacksParents || pointers.rest == nil
		for child := page + 1; child <= f.Pages && len(pointers.rest) >= pointerLen; child++ {
			kind, parent := pointers.number(1), Page(pointers.number(4))
			if kind == pointerNode {
				f.children[parent] = append(f.children[parent], child)
			}
		}
	}
}
