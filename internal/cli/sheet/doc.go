// Package sheet reads tables as people save them, in CSV, TSV or JSON Lines, and
// writes CSV that it reads back unchanged.
//
// [Open] finds a file's encoding, separator and header, and [Sheet.Rows] gives its
// cells as text, as often as asked. What a cell means depends on the rest of its
// column, so a first pass shows every cell to a [Survey], which then yields the
// [Format] that turns them into values. Where a file can be read in two ways, the
// error names the flag of "attr import" that settles it.
package sheet
