// Package session holds what the commands of one run share: the streams, the global
// flags, and the connection to a target.
//
// A command is built before its flags are parsed, so it reads the [Session] only
// when it runs. [Session.Connected] wraps it in dialling and closing, and the Find
// methods turn an argument into the object, collection or partition that it names.
package session
