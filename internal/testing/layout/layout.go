// Package layout has no code. Its tests say which packages may import which, and keep the code plain.
package layout
