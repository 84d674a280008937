/** The project's own rules for `deno lint`. */
const plugin: Deno.lint.Plugin = {
  name: "skein",
  rules: {
    "one-declaration": {
      create: (context) => ({
        VariableDeclaration(node): void {
          if (node.declarations.length === 1) return;
          context.report({ node, message: "Declare one variable in each statement" });
        },
      }),
    },
  },
};

export default plugin;
