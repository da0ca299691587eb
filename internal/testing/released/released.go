// Package released tests today's program against the released one: as the target
// of that program's commands, and as the heir to the stores that it wrote.
//
//	.ci/released /tmp/released
//	RELEASED_OSDTARGET=/tmp/released/osdtarget go test ./internal/testing/released
package released
