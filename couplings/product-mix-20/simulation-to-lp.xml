<map>
  <from>Simulation</from>
  <to>LP</to>
  <EquationMatrix incomingName="avgTime"
                  columnIndex="productid"
                  rowIndex="machineid"
                  outputName="Aeq">
  </EquationMatrix>
</map>
