// Package objects has the commands that store, fetch, show and edit objects: put,
// get, ls, stat, info, cp, rm, and the edits in place such as append and atomic.
//
// Put and get first plan all their files, and then move the small ones in groups,
// so that a folder costs few round trips. Both write under a temporary name, so a
// failure leaves the old object or file as it was.
package objects
