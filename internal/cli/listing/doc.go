// Package listing is what ls and query share: the flags that choose columns, and
// printing objects as a table, as IDs or as a count.
package listing
