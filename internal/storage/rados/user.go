package rados

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
)

// user returns Ceph's user as $CEPH_ARGS names it. Ceph's own programs heed that, but its library ignores the name.
func user() string {
	name, words := "admin", strings.Fields(os.Getenv("CEPH_ARGS"))
	for i, word := range words {
		flag, value, isJoined := strings.Cut(word, "=")
		if !isJoined && i+1 < len(words) {
			value = words[i+1]
		}
		switch flag {
		case "--id", "--user":
			name = value
		case "--name", "-n":
			name = strings.TrimPrefix(value, "client.")
		}
	}
	return name
}

// explainRefusal only quotes a refusal by Ceph, so that nobody takes it for one by the local disk.
func explainRefusal(err error, config Config) error {
	if !errors.Is(err, fs.ErrPermission) {
		return err
	}
	pool, _ := config.Split()
	return fmt.Errorf("%s; Ceph's user %q needs its key in a keyring, mon 'profile rbd' and osd 'allow rwx' on the pool %q; "+
		"CEPH_ARGS='--id USER' names another", err.Error(), user(), pool)
}
