package btree

// The first byte of a b-tree's page.
const (
	indexInterior = 2
	tableInterior = 5
	indexLeaf     = 10
	tableLeaf     = 13
)

const fileHeaderLen = 100

// node is a page of a b-tree. An interior one has a child before each row, and one after the last.
type node struct {
	// rows has only the row IDs in an interior page of a tree with those.
	rows     []Row
	children []Page
}

func (n node) isLeaf() bool { return n.children == nil }

// node parses a page, and reports whether it can be one of a tree's.
func (f *File) node(page Page, tree Tree) (n node, ok bool) {
	content := f.Read(page)
	header := reader{rest: content}
	if page == 1 {
		header.bytes(fileHeaderLen)
	}
	kind := header.number(1)
	header.bytes(2)
	cells := header.number(2)
	header.bytes(3)
	leaf, interior := uint64(indexLeaf), uint64(indexInterior)
	if tree.HasRowID {
		leaf, interior = tableLeaf, tableInterior
	}
	if kind != leaf && kind != interior {
		return node{}, false
	}
	var lastChild Page
	if kind == interior {
		lastChild = Page(header.number(4))
	}
	for range cells {
		cell := reader{rest: content}
		offset := header.number(2)
		cell.bytes(offset)
		if kind == interior {
			n.children = append(n.children, Page(cell.number(4)))
		}
		row, isWhole := f.row(&cell, kind, len(content))
		isForeign := isWhole && len(row) != tree.Columns
		if offset == 0 || cell.overrun || isForeign {
			return node{}, false
		}
		n.rows = append(n.rows, row)
	}
	if kind == interior {
		n.children = append(n.children, lastChild)
	}
	return n, true
}

// row reads a cell, and reports whether it has a record that is all there.
func (f *File) row(cell *reader, kind uint64, usableLen int) (row Row, isWhole bool) {
	if kind == tableInterior {
		return Row{{Kind: Integer, Integer: int64(cell.varint())}}, false
	}
	length := cell.varint()
	if kind == tableLeaf {
		row = Row{{Kind: Integer, Integer: int64(cell.varint())}}
	}
	record := cell.bytes(localLen(length, uint64(usableLen), kind))
	if uint64(len(record)) < length {
		record = f.appendOverflow(record, Page(cell.number(4)), length)
	}
	return appendRecord(row, record), uint64(len(record)) == length
}

// localLen returns how much of a record is in its cell.
func localLen(length, usableLen, kind uint64) uint64 {
	least, most := (usableLen-12)*32/255-23, (usableLen-12)*64/255-23
	if kind == tableLeaf {
		most = usableLen - 35
	}
	if length <= most {
		return length
	}
	if filling := least + (length-least)%(usableLen-4); filling <= most {
		return filling
	}
	return least
}

// appendOverflow follows a record's chain of pages, as far as it is there.
func (f *File) appendOverflow(record []byte, next Page, length uint64) []byte {
	for range f.Pages { // a chain may go in a circle
		page := reader{rest: f.Read(next)}
		next = Page(page.number(4))
		record = append(record, page.rest[:min(uint64(len(page.rest)), length-uint64(len(record)))]...)
		if page.overrun || uint64(len(record)) == length {
			break
		}
	}
	return record
}
