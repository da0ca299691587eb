// Package search has the commands that describe objects and find them again:
// attr, query, update and collection.
//
// The device does the searching. A query's matches are listed, or kept there as a
// tracking collection, which is also how update changes them all with one command.
package search
