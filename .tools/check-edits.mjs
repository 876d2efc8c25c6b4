// Fails if an object of a state is written without `edit`; see client/protocol/edits.ts. A search would
// neither undo nor hash such a write, and could pass a broken driver. With --fix it adds the calls.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { posix } from "node:path";
import ts from "typescript";

/** Where the objects of a state are declared. Every write in these files is checked. */
const WATCHED = [
  /^server\/(base|hardware|kernel|hal)\/(?!footprint\.)/,
  /^server\/machine\/(?!call\.|fit\.|trace)/,
  /^server\/explorer\/(schedule|executor|tasks|fairness|states\/thread-tracker)\.ts$/,
];
/** Types from those files that no state holds. */
const TRANSIENT = new Set([
  "Footprint",
  "Move",
  "Machine",
  "Effects",
  "effects",
  "Waiting",
  "Recorded",
]);
const EDITS = "client/protocol/edits.ts";
const MUTATORS = {
  Array: /^(push|pop|shift|unshift|splice|sort|reverse|fill|copyWithin)$/,
  Set: /^(add|delete|clear)$/,
  Map: /^(set|delete|clear)$/,
  Uint8Array: /^(set|fill|sort|reverse|copyWithin)$/,
  DataView: /^set/,
};
/** Methods whose result is a new object. */
const MAKERS = /^(map|flatMap|filter|slice|concat|from|split|fill|toSorted|toReversed|toSpliced)$/;

const files = readdirSync("server", { recursive: true })
  .map((name) => `server/${name.replaceAll("\\", "/")}`)
  .filter((file) => file.endsWith(".ts"))
  .filter((file) => isWatched(file) || /^server\/(machine|explorer)\//.test(file));
const { config } = ts.readConfigFile("tsconfig.json", ts.sys.readFile);
const program = ts.createProgram(files, ts.parseJsonConfigFileContent(config, ts.sys, ".").options);
const checker = program.getTypeChecker();
const { isListed, NOT_STATE } = await importSource("server/explorer/states/fields.ts");

function importSource(file) {
  const code = ts.transpile(readFileSync(file, "utf8"), { target: "ES2022", module: "ES2022" });
  return import(`data:text/javascript,${encodeURIComponent(code)}`);
}

function isWatched(file) {
  return WATCHED.some((pattern) => pattern.test(file));
}

function isInWatched(node) {
  const root = `${process.cwd().replaceAll("\\", "/")}/`;
  return isWatched(node.getSourceFile().fileName.replace(root, ""));
}

function bare(node) {
  const isWrapper = ts.isParenthesizedExpression(node) || ts.isAssertionExpression(node);
  return isWrapper || ts.isNonNullExpression(node) ? bare(node.expression) : node;
}

function typeOf(node) {
  return checker.getApparentType(checker.getTypeAtLocation(node).getNonNullableType());
}

/** The fields and elements among the left side of an assignment. */
function placesIn(left) {
  const node = bare(left);
  if (ts.isArrayLiteralExpression(node)) return node.elements.flatMap(placesIn);
  if (ts.isObjectLiteralExpression(node))
    return node.properties.flatMap(({ initializer }) => (initializer ? placesIn(initializer) : []));
  return ts.isAccessExpression(node) ? [{ target: node.expression, field: node.name }] : [];
}

/** Each object that a node writes to, and the field if it names one. */
function writesOf(node) {
  if (ts.isAssignmentExpression(node)) return placesIn(node.left);
  if (ts.isDeleteExpression(node)) return placesIn(node.expression);
  const { PlusPlusToken, MinusMinusToken } = ts.SyntaxKind;
  if (node.operand && [PlusPlusToken, MinusMinusToken].includes(node.operator))
    return placesIn(node.operand);
  if (!ts.isCallExpression(node) || !ts.isPropertyAccessExpression(node.expression)) return [];
  const { expression: target, name } = node.expression;
  if (node.expression.getText() === "Object.assign") return [{ target: node.arguments[0] }];
  if (!Object.values(MUTATORS).some((pattern) => pattern.test(name.text))) return [];
  const owner = checker.getSymbolAtLocation(name)?.declarations?.[0]?.parent.name?.text;
  return MUTATORS[owner]?.test(name.text) ? [{ target }] : [];
}

/** An object that the running function has made is in no saved state yet. */
function isNew(expression) {
  const node = bare(expression);
  if (ts.isNewExpression(node) || ts.isArrayLiteralExpression(node)) return true;
  if (ts.isObjectLiteralExpression(node)) return true;
  if (ts.isCallExpression(node)) return MAKERS.test(node.expression.name?.text ?? "");
  if (node.kind === ts.SyntaxKind.ThisKeyword)
    return ts.isConstructorDeclaration(ts.findAncestor(node, ts.isFunctionLike) ?? node);
  const variable = variableOf(node);
  const isLocal = variable && ts.findAncestor(variable, ts.isFunctionLike);
  return Boolean(isLocal && variable.initializer && isNew(variable.initializer));
}

function variableOf(node) {
  const declaration = ts.isIdentifier(node) && checker.getSymbolAtLocation(node)?.valueDeclaration;
  const isConstant =
    declaration && ts.isVariableDeclaration(declaration) && ts.isVarConst(declaration);
  return isConstant ? declaration : undefined;
}

/** The declaration of the field that an expression reads, directly or through destructuring. */
function fieldOf(node) {
  if (ts.isElementAccessExpression(node)) return fieldOf(bare(node.expression));
  const declaration = checker.getSymbolAtLocation(node.name ?? node)?.valueDeclaration;
  if (!declaration || !ts.isBindingElement(declaration)) return declaration;
  const name = (declaration.propertyName ?? declaration.name).getText();
  return typeOf(declaration.parent).getProperty(name)?.valueDeclaration;
}

function ownerOf(field) {
  const isMember = field && (ts.isClassElement(field) || ts.isTypeElement(field));
  if (isMember) return field.parent;
  return field && ts.isParameterPropertyDeclaration(field, field.parent)
    ? field.parent.parent
    : undefined;
}

/** Whether a search leaves a field alone, and so all that only this field holds. */
function isOutsideState(field) {
  const owner = ownerOf(field);
  // A type with no name goes by the field that has it.
  const type = ts.findAncestor(owner, ({ name }) => Boolean(name))?.name.text;
  if (!type) return false;
  // A block of a `SortedMap` announces the changes to its lists as its own.
  return type === "Block" || TRANSIENT.has(type) || isListed(NOT_STATE, type, field.name.getText());
}

function needsEdit({ target, field }) {
  const node = bare(target);
  if (ts.isCallExpression(node) && node.expression.getText() === "edit") return false;
  if (isNew(node)) return false;
  const holder = fieldOf(node);
  const written = field && fieldOf(field);
  // `m` is listed because it leads back to the state, whose own fields do count.
  const holdsNoState = isOutsideState(holder) && !/^(m|machine|tasks)$/.test(holder.name.getText());
  if (holdsNoState && !field) return false;
  const type = typeOf(node);
  if (isOutsideState(written) || TRANSIENT.has(type.symbol?.name)) return false;
  if (type.getProperty("$typeName")) return false;
  // Bytes that no field holds are on their way somewhere, or are lent by a `SelfSaving` object.
  if (type.getProperty("byteLength") && !ownerOf(holder)) return false;
  if (ts.findAncestor(node, ts.isClassLike)?.heritageClauses?.[0]?.getText().includes("SelfSaving"))
    return false;
  const declared = written ?? holder;
  return isInWatched(node) || Boolean(ownerOf(declared) && isInWatched(declared));
}

function withEdits(source, targets) {
  const marks = targets.flatMap((node) => [
    [node.getStart(), "edit("],
    [node.getEnd(), ")"],
  ]);
  let { text } = source;
  for (const [at, mark] of marks.sort(([a], [b]) => b - a))
    text = text.slice(0, at) + mark + text.slice(at);
  if (/^import \{[^}]*\bedit\b/m.test(text)) return text;
  const path = posix.relative(posix.dirname(source.fileName), EDITS).replace(/\.ts$/, ".js");
  const line = `import { edit } from "${path.startsWith(".") ? "" : "./"}${path}";\n`;
  return /^import /m.test(text) ? text.replace(/^import /m, `${line}import `) : `${line}\n${text}`;
}

for (const file of files) {
  const source = program.getSourceFile(file);
  const targets = [];
  (function visit(node) {
    for (const write of writesOf(node)) if (needsEdit(write)) targets.push(write.target);
    ts.forEachChild(node, visit);
  })(source);
  if (targets.length === 0) continue;
  if (process.argv.includes("--fix")) {
    writeFileSync(file, withEdits({ text: source.text, fileName: file }, targets));
    continue;
  }
  for (const target of targets) {
    const line = source.getLineAndCharacterOfPosition(target.getStart()).line + 1;
    console.error(`${file}:${line} writes to ${target.getText()} without edit(). --fix adds it.`);
  }
  process.exitCode = 1;
}
