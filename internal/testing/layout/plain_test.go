package layout

import (
	"go/ast"
	"go/parser"
	"go/token"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// changesState reports whether the statement in the header of an if or a switch does more than
// declare something, or take the results of one call of which the last is an error.
func changesState(header ast.Stmt) bool {
	assignment, isAssignment := header.(*ast.AssignStmt)
	if !isAssignment {
		return header != nil
	}
	if assignment.Tok == token.DEFINE {
		return false
	}
	_, isCall := assignment.Rhs[0].(*ast.CallExpr)
	last, isName := assignment.Lhs[len(assignment.Lhs)-1].(*ast.Ident)
	return len(assignment.Rhs) > 1 || !isCall || !isName || last.Name != "err"
}

func headersThatChangeState(t *testing.T, name string, source []byte) (places []string) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, name, source, 0)
	require.NoError(t, err)
	for node := range ast.Preorder(file) {
		var header ast.Stmt
		switch statement := node.(type) {
		case *ast.IfStmt:
			header = statement.Init
		case *ast.SwitchStmt:
			header = statement.Init
		}
		if changesState(header) {
			places = append(places, files.Position(node.Pos()).String())
		}
	}
	return places
}

func TestNoStateChangesInTheHeaderOfAnIf(t *testing.T) {
	eachProductFile(t, func(name string, source []byte) {
		for _, place := range headersThatChangeState(t, name, source) {
			t.Errorf("%s: give the change a line of its own", place)
		}
	})
}

func TestHeadersThatChangeStateAreCaught(t *testing.T) {
	const source = `package p
func f() {
	if open = false; due {}
	if n++; n > 1 {}
	if n, err = g(); err != nil {}
	if n := g(); n > 1 {}
}`
	assert.Equal(t, []string{"p.go:3:2", "p.go:4:2"}, headersThatChangeState(t, "p.go", []byte(source)))
}
