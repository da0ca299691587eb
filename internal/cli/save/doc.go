// Package save writes fetched objects as local files, links and folders.
//
// A [Tree] is planned first, which finds every obstacle and writes nothing. Then
// its folders are made, its files are written side by side, and last the folders
// get their modes and times. A file has a temporary name until it is complete.
// Below the destination every step starts from an open folder and names one
// element, so that no symbolic link is ever followed.
package save
