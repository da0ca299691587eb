//go:build !rados

package rados

func dial(Config) (client, error) { return nil, ErrNotBuilt }
