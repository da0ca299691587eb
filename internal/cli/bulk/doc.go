// Package bulk works on many objects at once. It turns arguments into objects,
// where a folder means all whose names start with it and a slash, and then does
// one thing to each, several at a time.
package bulk
