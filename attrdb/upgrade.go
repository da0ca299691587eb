package attrdb

// upgradeFrom1 gives a database of format 1 the tables and columns of schema. Its rows are then
// copied, by the names of tables and columns, into a file that schema has made. So it need make no
// index, no view and no table that stays empty, but must drop every table and column that schema lacks.
const upgradeFrom1 = ``
